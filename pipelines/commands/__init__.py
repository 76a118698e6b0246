"""The command line's commands. They import the pipeline late, so that --help is instant."""
