"""Draws the README's figure from data that nilearn ships:  python docs/make_figure.py"""

from pathlib import Path

from nilearn.datasets import load_sample_motor_activation_image

import neurograph_frames as ngf

if __name__ == "__main__":
    signals = ngf.read_signals(
        ngf.surface_graph(template="fsaverage5"), load_sample_motor_activation_image()
    )
    graph, values = signals.graph, signals.values
    frame = ngf.design_frame(ngf.estimate_energy(graph, values, resolve_bands=4), 4)
    titles = [
        f"band {row.band}: LI {row.li:+.2f}"
        for row in ngf.laterality(graph, frame, values).itertuples()
    ]
    figure = ngf.plot_maps(graph, ngf.decompose(graph, frame, values)[..., 0].T, titles)
    figure.savefig(Path(__file__).with_name("bands.png"), dpi=110)
