"""Covariates as regressors that mean the same for a cohort's members and for new people."""

import numpy as np
import pandas as pd


def regressors_like(members: pd.DataFrame, traits: pd.DataFrame) -> np.ndarray:
    """Code ``traits`` about the members' means, after a column of ones.

    A covariate that all members share has none.
    """
    columns = [np.ones(len(traits))]
    for name, known in members.items():
        if not pd.api.types.is_numeric_dtype(known):
            kinds = sorted(set(known))[1:]
            columns += [(traits[name] == kind) - (known == kind).mean() for kind in kinds]
        elif known.nunique() > 1:
            columns.append(((traits[name] - known.mean()) / known.std()).to_numpy(float))
    return np.column_stack(columns)
