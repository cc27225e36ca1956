"""Where frames are sent. `protocol` says what each must do, and `table` has a row for each flag."""
