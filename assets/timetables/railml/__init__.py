"""railML 2.x (wiki2.railml.org), read and written."""
