"""The table of jobs by family."""

from types import SimpleNamespace

import pytest

from itemzoo.posteriors.families import JOBS, module_for


@pytest.mark.parametrize("job", JOBS)
def test_every_name_in_the_table_leads_to_code(job):
    assert all(module_for(SimpleNamespace(family=family), job) for family in JOBS[job])
    assert module_for(SimpleNamespace(family="another"), job) is None
