"""The compiled loops, and the tools that they are written with. They keep no state and check no bounds."""
