"""The ``plot_`` methods of results. Each gives one of the report's figures."""

from typing import TYPE_CHECKING

from ..errors import InputError, held_warnings
from ..io.files import PathLike
from ..results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots:
    _result: Result

    def _holding(self, subject: str | None) -> Result:
        """Give the result that has the figures of a contrast, input or person."""
        return self._result

    def _plot(self, kind: str, of: str | None = None, flatmap: PathLike | None = None) -> "Figure":
        # Matplotlib is slow to import, and most programs draw nothing.
        from ..reports.writing import sections_of

        drawings = [
            drawing
            for section in sections_of(self._holding(of if kind != "bands" else None), flatmap)
            for drawing in section.drawings
        ]
        if not (alike := [drawing for drawing in drawings if drawing.kind == kind]):
            others = ", ".join(dict.fromkeys(f"plot_{drawing.kind}" for drawing in drawings))
            raise InputError(f"These results have nothing for plot_{kind}. They have {others}.")
        if not (chosen := [drawing for drawing in alike if of in (None, drawing.subject)]):
            raise InputError(
                f"There is no such figure. Choose from {[drawing.subject for drawing in alike]}."
            )
        with held_warnings():
            return chosen[0].figure()


class BandPlots(Plots):
    def plot_bands(self, of: str | None = None, *, flatmap: PathLike | None = None) -> "Figure":
        """Draw the band maps on the brain: a cohort's mean ones, or an input's.

        Parameters
        ----------
        of : str, optional
            An input that the report shows; by default the first.
        flatmap : path, optional
            The folder of SUIT's surfaces; ``of`` may then end in " flatmap".
        """
        return self._plot("bands", of, flatmap)

    def plot_frame(self) -> "Figure":
        """Draw the energy spectrum, and the bands that were laid over it."""
        return self._plot("frame")

    def plot_networks(self) -> "Figure":
        """Draw the share of each network's seed pairs that are lateralized."""
        return self._plot("networks")

    def plot_events(self) -> "Figure":
        """Draw each band's energy around the events."""
        return self._plot("events")


class AnalysisPlots(BandPlots):
    def plot_laterality(
        self, of: str | None = None, *, flatmap: PathLike | None = None
    ) -> "Figure":
        """Draw each map's laterality index by band, or where one map's sides differ.

        Parameters
        ----------
        of : str, optional
            An input that the report shows, for its maps.
        flatmap : path, optional
            The folder of SUIT's surfaces; ``of`` may then end in " flatmap".
        """
        return self._plot("laterality", of, flatmap)

    def plot_graph(self) -> "Figure":
        """Draw the graph's degrees, and how heat spreads on it."""
        return self._plot("graph")


class GroupPlots(BandPlots):
    def plot_summary(self, of: str | None = None, *, flatmap: PathLike | None = None) -> "Figure":
        """Draw a contrast's effect on the brain, with its extent and its scales.

        Parameters
        ----------
        of : str, optional
            A contrast; by default the one that leads the report.
        flatmap : path, optional
            The folder of SUIT's surfaces; ``of`` may then end in " flatmap".
        """
        return self._plot("summary", of, flatmap)

    def plot_measures(self) -> "Figure":
        """Draw each person's laterality index by band, and the clearest other measure."""
        return self._plot("measures")

    def plot_scores(self, of: str | None = None) -> "Figure":
        """Draw how far each person shows a contrast's effect.

        Parameters
        ----------
        of : str, optional
            A contrast; by default the first.
        """
        return self._plot("scores", of)

    def plot_slopes(self, of: str | None = None) -> "Figure":
        """Draw each person against a predictor.

        Parameters
        ----------
        of : str, optional
            A predictor; by default the first.
        """
        return self._plot("slopes", of)

    def plot_regions(self, of: str | None = None, *, flatmap: PathLike | None = None) -> "Figure":
        """Draw a contrast's tests in regions, on the brain.

        Parameters
        ----------
        of : str, optional
            One of the first two contrasts; with " by band" after it, for a table of colours.
        flatmap : path, optional
            The folder of SUIT's surfaces; ``of`` may then end in " flatmap".
        """
        return self._plot("regions", of, flatmap)

    def plot_mask(self) -> "Figure":
        """Draw what the cohort's mask leaves out."""
        return self._plot("mask")

    def plot_warps(self) -> "Figure":
        """Draw how each participant's spectrum compares with the cohort's, in the BIDS App."""
        return self._plot("warps")


class DeviationPlots(Plots):
    def plot_summary(self, of: str | None = None) -> "Figure":
        """Draw a person's z against the controls, on the brain.

        Parameters
        ----------
        of : str, optional
            A person; by default the first.
        """
        return self._plot("summary", of)

    def plot_measures(self, of: str | None = None) -> "Figure":
        """Draw a person's band measures among the controls'.

        Parameters
        ----------
        of : str, optional
            A person; by default the first.
        """
        return self._plot("measures", of)


class CorrelationPlots(Plots):
    def plot_summary(self) -> "Figure":
        """Draw the effect beside the leading reference, and their correlation by wavelength."""
        return self._plot("summary")

    def plot_references(self) -> "Figure":
        """Draw each reference's correlation and partial correlation by wavelength."""
        return self._plot("references")

    def plot_coupling(self) -> "Figure":
        """Draw how alike a person's two maps are, and two people's."""
        return self._plot("coupling")
