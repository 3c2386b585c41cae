"""``ngf analyze`` from Python."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import warn
from ..graphs.graph import Graph
from ..io.files import PathLike
from ..io.opening import as_list
from ..io.records import load_record
from ..io.spilling import Spill
from ..resources import available_memory, thread_count
from ..settings import Settings
from ..signals.inputs import inputs_from, with_companions
from ..spectral.frame import Frame
from ..workflows.loose import Job, analyze_sources
from ..workflows.running import Execution


def analyze(
    graph: Graph | PathLike,
    images: Any,
    output: PathLike,
    settings: Settings | None = None,
    *,
    frame: Frame | PathLike | None = None,
    confounds: Any = (),
    events: Any = (),
    seeds: Any = (),
    reference_region: Any = None,
    transforms: Sequence[Any] = (),
    work_dir: PathLike | None = None,
) -> Path:
    """Split images into bands, and write maps, laterality and a report, like ``ngf analyze``.

    Parameters
    ----------
    graph : Graph or path
        The graph to analyse on.
    images : path, nibabel image, SurfaceImage, or a list of them
        Maps, time series or pairs of hemispheres. Those in memory are named ``image1``,
        ``image2``, … by their place in the list.
    output : path
        The folder for the results.
    settings : Settings, optional
        The number of bands, the missing value and so on.
    frame : Frame or path, optional
        Bands to use, in place of designing them for these images.
    confounds : paths or DataFrames, optional
        A table for each time series, in order.
    events : paths or DataFrames, optional
        A table of onsets in seconds for each time series, or one for all.
    seeds : label image or list of them, optional
        Analyse each parcel's connectivity map.
    reference_region : mask image, optional
        PET is divided by its mean there, which gives SUVR.
    transforms : sequence, optional
        From the images' space to the graph's, as for ``read_signals``.
    work_dir : path, optional
        Keep intermediate results here, for quick reruns.

    Returns
    -------
    pathlib.Path
        The output folder.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> results = ngf.analyze(graph, images[0], folder, ngf.Settings(bands=3))
    >>> pd.read_table(results / "laterality.tsv")["band"].tolist()
    [1, 2, 3]
    """
    with Spill() as spill:
        inputs = with_companions(
            inputs_from(images),
            confounds=[spill.table(table, "confounds") for table in as_list(confounds)],
            events=[spill.table(table, "events") for table in as_list(events)],
            seeds=spill.each_image(seeds),
            reference_region=spill.image(reference_region),
            transforms=spill.transforms(transforms),
        )
        sources = [
            item.source
            if item.image is None
            else replace(item.source, files=spill.images(item.image))
            for item in inputs
        ]
        job = Job(
            output, work_dir, Execution(nprocs=thread_count(), mem_mb=available_memory() / 2**20)
        )
        folder = analyze_sources(graph, sources, settings or Settings(), spill.frame(frame), job)
    for message in load_record(folder).warnings:
        warn(message)
    return folder
