"""Files that R wrote, against the values that were typed into R; and times with a zone in other files."""

import gzip
import subprocess
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import mentions

import npvcore
from npvcore._data.files.cells import Cells
from npvcore._data.files.file import File, FrameFile
from npvcore._data.files.reading import read_table, sheets_of
from npvcore._settings.data import Data

SCRIPT = r"""
int64 <- function(low, high) structure(
  readBin(writeBin(as.integer(rbind(low, high)), raw(), endian = "little"), "double", 3, endian = "little"),
  class = "integer64")
clock <- c("2020-01-15 00:30", "2020-07-15 23:30", NA)
d <- data.frame(id = 1:3, text = c("Zoë", "a b?\\", NA), flag = c(TRUE, NA, FALSE))
d$code <- as.character(c(7, NA, 2.5))
d$big <- int64(c(2500, 0, 0), c(0, NA, 0))
d$sydney <- as.POSIXct(clock, tz = "Australia/Sydney")
d$new_york <- as.POSIXct(clock, tz = "America/New_York")
d$parts <- as.POSIXlt(clock, tz = "Australia/Sydney")
d$far <- as.Date(c("9999-12-31", "1600-01-01", NA))
d$never <- structure(c(Inf, 3, NA), class = "Date")
d$idate <- structure(c(1L, NA, 3L), class = c("IDate", "Date"))
d$weeks <- as.difftime(c(1, Inf, 1e5), units = "weeks")
d$hms <- structure(c(43200, 0, NA), units = "secs", class = c("hms", "difftime"))
d$period <- structure(c(0, 0, NA), year = c(1, 0, 0), month = c(0, 12, 0), day = c(2, 0, 0),
                      hour = c(12, 0, 0), minute = c(0, 0, 0), class = "Period")
d$z <- scale(c(1, 2, 3))
d$m <- matrix(1:6, 3)
d$s <- survival::Surv(c(5, 6, 7), c(1, 0, 1))
d$inner <- data.frame(cost = c(1.5, 2, 3))
d$sums <- tapply(1:6, rep(1:3, 2), sum)
d$as_is <- I(c(4, 5, 6))
d$grade <- factor(c("low", "high", NA), c("low", "high"), ordered = TRUE)
d$listed <- list(1.5, NULL, 3L)
d$ragged <- I(list(1, c(1, 234), sum))
d$visits <- list(as.Date("1970-01-02"), NA, as.Date("1970-01-04"))
d$bytes <- as.raw(c(1, 16, 255))
d$status <- structure(c(1, 2, 9), label = "Vital status", labels = c(Alive = 1, Dead = 2, Lost = 9),
                      na_values = 9, class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr"))
d$arm <- structure(c("a", "b", "a"), labels = c(Old = "a", New = "b"), class = "haven_labelled")
attr(d, ".internal.selfref") <- new("externalptr")
class(d) <- c("data.table", "tbl_df", "tbl", "data.frame")
saveRDS(d, "plain.rds")
saveRDS(d, "old.rds", version = 2)
saveRDS(d, "ascii.rds", ascii = TRUE)
saveRDS(d, "hex.rds", ascii = NA)

f <- function(x, ...) x + 1
compiled <- compiler::cmpfun(function(x) sapply(x, function(y) if (y) switch(y, a = 1) else y))
e <- new.env(); e$e <- e; delayedAssign("later", stop(), assign.env = e)
fit <- glm(mpg ~ wt, data = mtcars); from_base <- lapply; s4 <- getClass("numeric")
package <- as.environment(2)
for (n in 1:2000) assign(paste0("v", n), 1:1e9)
suppressWarnings(save(list = c(setdiff(ls(), "d"), "d"), file = "workspace.rda"))

saveRDS(list2DF(list(id = int64(1:3, 2^21), refund = int64(-5, c(-1, -1, -1)))), "bits.rds")
saveRDS(data.frame(cost = 1, cost = 2, check.names = FALSE), "twice.rds")
saveRDS(data.frame(seen = .POSIXct(1800, ""), odd = .POSIXct(1800, "Mars"), day = .POSIXct(0)), "utc.rds")
saveRDS(data.frame(town = rawToChar(as.raw(c(0x4b, 0xf6, 0x6c, 0x6e)))), "latin.rds")
saveRDS(list(stays = data.frame(a = 1), f = f, bills = data.frame(b = 2)), "list.rds")
saveRDS(f, "function.rds")
"""
CLOCK = [datetime(2020, 1, 15, 0, 30), datetime(2020, 7, 15, 23, 30)]


def days(moment):
    return (moment - datetime(1970, 1, 1)).total_seconds() / 86_400


def cells_of(file):
    return Cells(read_table(file), Data(time_unit="days"), None)


@pytest.fixture(scope="module")
def saved(program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "make.R").write_text(SCRIPT.replace("ë", r"\u00eb"))
    subprocess.run([program("Rscript"), "make.R"], cwd=folder, check=True)
    return lambda name: File.at(folder / name)


@pytest.mark.parametrize("name", ["plain.rds", "old.rds", "ascii.rds", "hex.rds", "workspace.rda"])
def test_every_class_of_column(saved, name):
    cells, blank = cells_of(saved(name)), np.nan
    numbers = {
        "id": [1, 2, 3],
        "flag": [1, blank, 0],
        "big": [2500, blank, 0],
        "weeks": [7, blank, 7e5],
        "hms": [0.5, 0, blank],
        "period": [367.75, 365.25, blank],
        "z": [-1, 0, 1],
        "m.2": [4, 5, 6],
        "s.time": [5, 6, 7],
        "s.status": [1, 0, 1],
        "inner.cost": [1.5, 2, 3],
        "sums": [5, 7, 9],
        "as_is": [4, 5, 6],
        "listed": [1.5, blank, 3],
        "bytes": [1, 16, 255],
        "status": [1, 2, blank],
    }
    for column, expected in numbers.items():
        assert cells.numbers(column) == pytest.approx(expected, nan_ok=True), column
    dates = {
        **{column: [*map(days, CLOCK), blank] for column in ("sydney", "new_york", "parts")},
        "far": [days(datetime(9999, 12, 31)), days(datetime(1600, 1, 1)), blank],
        "never": [blank, 3, blank],
        "idate": [1, blank, 3],
        "visits": [1, blank, 3],
    }
    for column, expected in dates.items():
        assert cells.holds_dates(column)
        assert cells.dates([column])[0] == pytest.approx(expected, abs=1e-6, nan_ok=True), column
    assert cells.text("text").to_pylist() == ["Zoë", "a b?\\", None]
    assert cells.text("code").to_pylist() == ["7", None, "2.5"]
    assert cells.text("grade").to_pylist() == ["low", "high", None]
    assert (cells.labels("status")["2"], cells.labels("arm")["b"]) == ("Dead", "New")
    assert cells.table.descriptions == {"status": "Vital status"}
    assert (cells.table.notes, cells.table.warnings) == ((), ())


def test_what_is_no_value_is_refused_where_it_is_used(saved):
    cells = cells_of(saved("plain.rds"))
    with pytest.raises(npvcore.InputError, match=r"a vector of 2 values.*row 3, 4"):
        cells.numbers("ragged")
    with pytest.raises(npvcore.InputError, match=r"code for a missing value: inf \(row 2\)"):
        cells.refuse_declared_missing("never", np.ones(3, bool), "no event")
    with pytest.raises(npvcore.InputError, match='2 columns named "cost"'):
        read_table(saved("twice.rds")).find("cost", "")


def test_integers_of_64_bits_keep_their_sign_and_every_digit(saved):
    cells = cells_of(saved("bits.rds"))
    assert cells.text("id").to_pylist() == [str(2**53 + n) for n in (1, 2, 3)]
    assert cells.numbers("refund").tolist() == [-5] * 3


def test_what_a_file_leaves_unsaid_is_stated(saved):
    assert mentions(read_table(saved("utc.rds")).notes, 'for "seen", "odd", so', "UTC")
    assert "Köln" in read_table(saved("latin.rds")).warnings[0].text
    table = read_table(saved("latin.rds"), encoding="cp1251")
    assert (table.cells["town"].to_pylist(), table.warnings) == (["Kцln"], ())


def test_only_data_frames_count(saved):
    assert [sheet.name for sheet in sheets_of(saved("list.rds"))] == ["stays", "bills"]
    with pytest.raises(npvcore.InputError, match="holds no data frame"):
        read_table(saved("function.rds"))


@pytest.mark.parametrize("name", ["plain.rds", "ascii.rds"])
def test_a_file_that_is_cut_short_is_damaged(saved, name):
    content = gzip.decompress(saved(name).content) if name == "plain.rds" else saved(name).content
    for length in range(20, len(content) - 5, 97):
        with pytest.raises(npvcore.InputError, match="damaged"):
            read_table(File(name, content[:length]))


@pytest.mark.parametrize(
    "as_file",
    [
        lambda frame: FrameFile(frame, "stays"),
        lambda frame: FrameFile(frame[["seen"]].astype(str).map(datetime.fromisoformat), "stays"),
        lambda frame: File("a.parquet", frame.to_parquet()),
        lambda frame: File("a.csv", frame.to_csv(index=False).encode()),
    ],
)
@pytest.mark.parametrize("zone", ["Australia/Sydney", "America/New_York"])
def test_a_time_keeps_its_local_day(as_file, zone):
    frame = pd.DataFrame({"id": [1, 2], "seen": pd.to_datetime(CLOCK).tz_localize(zone)})
    assert cells_of(as_file(frame)).dates(["seen"])[0] == pytest.approx(list(map(days, CLOCK)), abs=1e-6)
