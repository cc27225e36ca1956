"""Makes (pulses, channels, cells) of stored values: of an array by `axes`, of a stream by `cutting`."""
