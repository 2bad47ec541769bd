"""Public data sets for examples. The files are under the GPL; see CREDITS.md beside them."""

from importlib.resources import files

import pandas as pd

__all__ = ["ability", "bfi", "lsat7", "senate", "verbal_aggression"]


def bfi() -> pd.DataFrame:
    """Answers of 2,800 persons to 25 personality items.

    Returns
    -------
    pandas.DataFrame
        Items ``A1`` to ``O5``, five for each of five traits, scored 1 to 6; then ``gender``
        (1 male, 2 female), ``education`` (1 to 5) and ``age``. A1, C4, C5, E1, E2, O2 and O5 are
        negatively keyed and have not been reversed.

    References
    ----------
    Revelle, Wilt and Rosenthal (2010), the SAPA project; IPIP items by Goldberg (1999). From
    ``bfi`` in the R package psychTools 2.2.9, under its licence, GPL (>= 2).

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.datasets.bfi().shape
    (2800, 28)
    """
    return _load("bfi")


def ability() -> pd.DataFrame:
    """Answers of 1,525 persons to 16 items of cognitive ability.

    Returns
    -------
    pandas.DataFrame
        Four items each of verbal reasoning, letter series, matrices and rotation, scored 0 or 1.
        Sixteen persons answered no item.

    References
    ----------
    Condon and Revelle (2014), Intelligence 43, the ICAR project. From ``ability`` in the R
    package psychTools 2.2.9, under its licence, GPL (>= 2).

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.datasets.ability().shape
    (1525, 16)
    """
    return _load("ability")


def lsat7() -> pd.DataFrame:
    """Answers of 1,000 persons to five items from section 7 of the Law School Admission Test.

    Returns
    -------
    pandas.DataFrame
        Items ``Q1`` to ``Q5``, scored 0 or 1, with no missing cell.

    References
    ----------
    Bock and Lieberman (1970), Psychometrika 35. From ``bock`` in the R package psych 2.2.9,
    under its licence, GPL (>= 2).

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.datasets.lsat7().shape
    (1000, 5)
    """
    return _load("lsat7")


def senate() -> pd.DataFrame:
    """Votes of 102 legislators on the 645 roll calls of the 109th United States Senate.

    Returns
    -------
    pandas.DataFrame
        ``legislator`` and ``party``; then 1 for a yea and 0 for a nay, with unanimous votes kept.
        The first row has the positions that President Bush announced.

    References
    ----------
    Keith Poole and Jeff Lewis, Voteview. From ``s109`` in the R package pscl 1.5.5, under its
    licence, GPL-2.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.datasets.senate().shape
    (102, 647)
    """
    return _load("senate")


def verbal_aggression() -> pd.DataFrame:
    """Answers of 316 persons to 24 items on verbal aggression.

    Returns
    -------
    pandas.DataFrame
        Whether a person would want to, and whether they would, curse, scold or shout in each of
        four situations (0 no, 1 perhaps, 2 yes); then ``gender`` ("female" or "male").

    References
    ----------
    Smits, De Boeck and Vansteelandt (2004); De Boeck and Wilson (2004). From
    ``VerbalAggression`` in the R package psychotools 0.7-2, under its licence, GPL-2 or GPL-3.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.datasets.verbal_aggression().shape
    (316, 25)
    """
    return _load("verbal_aggression")


def _load(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    return frame.astype(dict.fromkeys(frame.select_dtypes("number"), "Int64"))
