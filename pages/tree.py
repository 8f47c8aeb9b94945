"""What can happen after each choice, how likely is it, and what does it cost and yield?"""

from npvcore._dashboard.frame import shell

workspace = shell.open_page("Decision tree", "What can happen after each choice?")

shell.link("overview", "Next: the answer")
