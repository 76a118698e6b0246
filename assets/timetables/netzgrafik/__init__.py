"""The JSON of the Netzgrafik-Editor (github.com/OpenRailAssociation/netzgrafik-editor-frontend)."""
