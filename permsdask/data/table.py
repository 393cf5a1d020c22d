TableWarning = read_table = None
