"""The arithmetic of the live scope: from the frames that were sent to pictures. It knows no HTTP."""
