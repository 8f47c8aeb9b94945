"""From stays and bills to checked histories, with their costs, covariates and diagram."""
