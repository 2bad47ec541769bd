"""The table of jobs by family."""

from types import SimpleNamespace

import pytest

from itemzoo.posteriors.families import JOBS, code_for


@pytest.mark.parametrize("job", JOBS)
def test_every_name_in_the_table_leads_to_code(job):
    assert all(code_for(SimpleNamespace(family=family), job) for family in JOBS[job])
    assert code_for(SimpleNamespace(family="another"), job) is None
