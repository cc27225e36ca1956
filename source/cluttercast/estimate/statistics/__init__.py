"""What the corrected samples show before any law is chosen."""
