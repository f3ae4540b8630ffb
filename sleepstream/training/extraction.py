"""Computes whole feature families for nights, as the rows of a feature table."""

from collections.abc import Sequence

from sleepstream.errors import SleepstreamError
from sleepstream.features.inputs import Extractor, Input
from sleepstream.features.registry import make_family
from sleepstream.signal.spectrum import Preprocessing
from sleepstream.signal.stream import Floats
from sleepstream.training.fitted_families import fit_input
from sleepstream.training.nights import ScoredNight, TableNight
from sleepstream.training.tables import TableRows
from sleepstream.training.workers import Workers

# Microstates are left for those who ask: their columns mean nothing without the maps.
USUAL_FAMILIES = ("bands", "biomarkers", "entropy", "coupling", "bispectrum", "eyes", "muscle")


def family_extractors(families: Sequence[str]) -> list[Extractor]:
    """Each family with its default settings, on every role that it reads."""
    return [
        Extractor(Input(family=family, role=role), Preprocessing())
        for family in dict.fromkeys(families)
        for role in make_family(family).roles
    ]


def fitted_extractors(
    extractors: Sequence[Extractor], nights: Sequence[ScoredNight], workers: Workers
) -> list[Extractor]:
    """Fit microstate maps to all these nights, unless they are a table's, which has the values."""
    if all(isinstance(night, TableNight) for night in nights):
        return list(extractors)
    return [Extractor(fit_input(e, nights, workers), e.preprocessing) for e in extractors]


def require_families(nights: Sequence[ScoredNight], extractors: Sequence[Extractor]) -> None:
    for family in dict.fromkeys(extractor.spec.family for extractor in extractors):
        own = [extractor for extractor in extractors if extractor.spec.family == family]
        if not any(night.offers(extractor) for night in nights for extractor in own):
            roles = " or ".join(extractor.spec.role.upper() for extractor in own)
            raise SleepstreamError(
                f"No night has what the family {family!r} needs: {roles} in a recording, or its "
                f"columns in a table. Name a channel with --{own[0].spec.role}, or drop the family."
            )


def extract_rows(
    nights: Sequence[ScoredNight], extractors: Sequence[Extractor], workers: Workers
) -> list[TableRows]:
    """Each night gives what its channels allow. Nights that give nothing are left out."""
    jobs = [(night, [e for e in extractors if night.offers(e)]) for night in nights]
    if all(isinstance(night, TableNight) for night in nights):
        workers = Workers(track=workers.track)  # the rows are read faster than they are sent
    found = [rows for rows in workers.map(_rows_of, jobs, "Computing features") if len(rows.labels)]
    if not any(rows.channels for rows in found):
        raise SleepstreamError(
            "These inputs give no features. Give recordings of at least 30 s, or a table with "
            "all the columns of a family."
        )
    return found


def _rows_of(job: tuple[ScoredNight, Sequence[Extractor]]) -> TableRows:
    night, extractors = job
    readings = night.read(extractors)
    channels: dict[str, dict[str, Floats]] = {}
    for extractor, series in zip(extractors, readings.series, strict=True):
        for channel, values in series.items():
            channels.setdefault(channel, {}).update(zip(extractor.names, values.T, strict=True))
    return TableRows(night.name, night.subject, readings.numbers, readings.labels, channels)
