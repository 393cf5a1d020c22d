"""From a file as people save it to `Responses`. `stages.py` calls the stages in turn."""
