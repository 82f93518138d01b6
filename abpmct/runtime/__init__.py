"""What a long computation needs of its process: compiling, progress, memory and threads."""
