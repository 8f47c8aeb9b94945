from benchmarks.checks import visited


def test_rising_intensities_are_shown_and_mended_with_one_more_period(visit, server, tmp_path):
    visited("Intensities double in six years", 3000, 1).save(tmp_path / "a.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "a.npvcore")
    visitor.go("Overview")
    visitor.click("See the checks")
    visitor.sees("Observed and expected shares: Control")
    visitor.sees("Ill: expected")
    visitor.main.get_by_text("Let the intensities change at").locator("visible=true").last.click()
    visitor.sees("Remedy in use: let the intensities change at")
