"""What every folder uses: errors, wording, the home, settings files and frame helpers."""
