"""From a file as people save it to `Responses`. `read.py` calls the stages in turn."""
