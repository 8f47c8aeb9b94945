"""Named parameters as they are typed and pasted, and the edits of them."""
