"""Going on after a stop or a crash.

`file_format` reads and writes one checkpoint, and `saver` decides what to write and when. `lock` keeps a
second source off the file, and `resume` checks it against the scenario that is asked for.
"""
