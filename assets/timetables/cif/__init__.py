"""The Common Interface File of the British railways."""
