from sgcan.signals.maps.tables import Table
from sgcan.tester.replies import TransactionError
from sgcan.tester.reports import html_page, junit
from sgcan.tester.results import Case, Results
from sgcan.tester.saved_values import SavedValues


def test_old_values_come_in_pieces_that_one_write_takes():
    requests = {16: [range(10, 133), range(133, 135)], 6: [range(12, 13)]}
    results = Results([], saved=[SavedValues(2, Table.HOLDING, 10, [7] * 125, requests, {6, 16})])
    results.errors_outside_cases.add("restoring", TransactionError("no reply"))
    report = junit.render(results, "x")
    assert f"write holding 10 {'7 ' * 123}--unit 2" in report and "write holding 133 7 7 --unit 2" in report
    assert report.count("not restored") == 2


def test_only_a_pass_is_shown_as_one():
    ran = Case(1, 4, round_trips=1, verified=1)
    assert 'class="verdict passed"' in html_page.render(Results([ran]), "x", {})
    assert 'class="verdict failure"' in html_page.render(Results([ran, Case(2, 4)]), "x", {})
