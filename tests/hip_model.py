"""The hip replacement model of Briggs, Claxton and Sculpher (2006, ch. 3 and 4), as blocks to paste."""


def tabbed(text):
    return text.replace("|", "\t")


PARAMETERS = tabbed("""\
Parameter|Base-case value|Distribution|SE|Source
start_age|60
male|0
dies_primary||Beta(2 of 100)||Briggs et al. 2006
dies_revision||Beta(2 of 100)||Briggs et al. 2006
fails_again|4%|Beta(4, 96)||Briggs et al. 2006
revision_cost|£5,294|Gamma|1,487|Briggs et al. 2006
u_sound|0.85|Beta|0.03
u_revision|0.30|Beta|0.03
u_revised|0.75|Beta|0.04
shape|=exp(log_shape)
level|=exp(constant + b_age * start_age + b_male * male)
hazard|=level * (cycle ^ shape - (cycle - 1) ^ shape)
dies|=mortality(start_age + cycle)

|Coefficient|log_shape|constant|b_age|b_male|b_new
log_shape|0.3740968|0.0022515
constant|-5.490935|-0.005691|0.0432191
b_age|-0.0367022|2.8E-08|-0.000783|2.71566E-05
b_male|0.768536|5.1E-06|-0.007247|3.3E-05|0.0118954
b_new|-1.344474|0.000259|-0.000642|-0.000111|0.000184|0.1463686

Age|mortality
35-44|0.00099
45-54|0.0026
55-64|0.0067
65-74|0.0193
75-84|0.0535
85+|0.1548
""")
MATRIX = tabbed("""\
|Primary|Sound|Revision|Revised|Dead
Primary||rest|||dies_primary
Sound|||1 - exp(-hazard)||dies
Revision||||rest|dies_revision + dies
Revised|||fails_again||dies
""")
FAILURE_OF_THE_NEW = "1 - exp(-hazard * exp(b_new))"
