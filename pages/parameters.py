"""What are the inputs, where are they from, and how sure are they?"""

from npvcore._dashboard.forms.parameters import tables_form
from npvcore._dashboard.forms.parameters.parameter_form import ParameterForm
from npvcore._dashboard.frame import remedies, shell

workspace = shell.open_page("Parameters", "What are the inputs, where are they from, and how sure are they?")
form = ParameterForm(workspace)
form.pasting()
form.table()
form.notes()
form.uses()
tables_form.blocks(workspace)
tables_form.tables(workspace)
if analysis := workspace.analysis:
    shell.warnings(
        workspace, analysis, [one for one in analysis.warnings if remedies.section_of(one) == "parameters"]
    )
    shell.link("overview", "See the results")
elif workspace.waiting:
    shell.link("prices", "Next: the unit costs")
elif workspace.unfinished:
    shell.link("tree", "Next: the tree")
elif workspace.settings.cohort:
    shell.link("diagram", "Next: the states and transitions")
else:
    shell.link("data", "Next: your data, or a Markov model")
