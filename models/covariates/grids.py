"""Covariates as a model holds them: standardised features on one grid, saved with the fit."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.io.covariates import read_covariates
from ratefield.data.io.rasters.classes import MOST_CLASSES
from ratefield.data.io.resampling import target_grid
from ratefield.models.core.serialization import stored

from .options import NGRAMS
from .surroundings import with_surroundings
from .text_embedding import ngram_embedding, transformer_embedding

if TYPE_CHECKING:
    import xarray

# A layer with more distinct values is taken as text. A judgement: each category costs a feature.
_MOST_CATEGORIES = 16
# The principal components kept of a text's embedding. A judgement: more tell texts apart better, and need more events.
_TEXT_DIMENSIONS = 8
# A mark becomes a covariate as its mean over this many events. A judgement: fewer give a sharper and noisier layer.
_NEAREST_EVENTS = 12
# A judgement: this many features in single precision take 1.2 GB.
_MOST_VALUES = 300_000_000
# Standard deviations. Effects are held level beyond them rather than extrapolated. The value is a judgement.
LIMIT = 4.0


@stored("covariate")
@dataclass(frozen=True)
class Covariate:
    """One covariate, as standardised features on a grid.

    Attributes
    ----------
    name : str
        The covariate's name.
    kind : {"number", "category", "text"}
        How its values became features.
    values : ndarray of shape (times, y, x, features)
        With one time if it does not change.
    centre, spread : float
        A number's one feature is (value - centre) / spread.
    categories : tuple of str
        For a category, the value that each feature stands for.
    """

    name: str
    kind: str
    values: Array
    centre: float = 0.0
    spread: float = 1.0
    categories: tuple[str, ...] = ()


@stored("stack")
@dataclass(frozen=True)
class CovariateGrids:
    """A model's covariates, on one grid. Outside it, the nearest cell's values hold.

    Attributes
    ----------
    window : Window
        The window whose `target_grid` is the middle of this one.
    x, y : ndarray
        The cells' centres, in the window's own coordinates. Those beyond the `target_grid` are further apart.
    times : ndarray
        The numeric time from which each slice holds.
    covariates : tuple of Covariate
        The layers.
    """

    window: Window
    x: Array
    y: Array
    times: Array
    covariates: tuple[Covariate, ...]

    @property
    def width(self) -> int:
        """The number of features of all the covariates together."""
        return sum(c.values.shape[-1] for c in self.covariates)

    @property
    def names(self) -> str:
        """The covariates' names, separated by commas."""
        return ", ".join(covariate.name for covariate in self.covariates)

    def __getitem__(self, name: str) -> Covariate:
        for covariate in self.covariates:
            if covariate.name == name:
                return covariate
        raise InputError(f"The fit has no covariate {name!r}. It has: {self.names}.")

    def locate(self, x: Array, y: Array, t: Array) -> tuple[Array, Array, Array]:
        """Find points in the grid.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        moment, row, column : ndarray
            The time slice and the cell of each.
        """
        own_x, own_y = (np.nan_to_num(v) for v in self.window.from_chart(x, y))
        moment = (np.searchsorted(self.times, t, "right") - 1).clip(0)
        return moment, _nearest_cell(own_y, self.y), _nearest_cell(own_x, self.x)

    def features(self, x: Array, y: Array, t: Array) -> Array:
        """Every covariate's features at points.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        ndarray of shape (n, width)
        """
        moment, row, column = self.locate(x, y, t)
        found = [c.values[moment.clip(max=len(c.values) - 1), row, column] for c in self.covariates]
        return np.concatenate([np.empty((len(x), 0), np.float32), *found], axis=1)

    def changed(self, name: str, values: Array) -> "CovariateGrids":
        """A copy in which one covariate has other features.

        Parameters
        ----------
        name : str
            The covariate's name.
        values : ndarray of shape (times, y, x, features)
            Already standardised.

        Returns
        -------
        CovariateGrids
        """
        new = replace(self[name], values=values.astype(np.float32))
        return replace(self, covariates=tuple(new if c.name == name else c for c in self.covariates))

    def shifted(self, name: str, amount: float) -> "CovariateGrids":
        """A copy in which a numeric covariate is higher everywhere, up to `LIMIT`.

        Parameters
        ----------
        name : str
            The covariate's name.
        amount : float
            The rise, in the covariate's own unit.

        Returns
        -------
        CovariateGrids

        Raises
        ------
        InputError
            If there is no such numeric covariate.
        """
        if self[name].kind != "number":
            raise InputError(f"Only a numeric covariate can be shifted, and {name!r} is not one.")
        return self.changed(name, (self[name].values + amount / self[name].spread).clip(-LIMIT, LIMIT))


def build_stack(
    source: "xarray.Dataset | CovariateGrids | None", events: Events, marks: str, embedding: str
) -> CovariateGrids:
    """Align covariates to the events' window, and turn them into features.

    Layers are standardised over the window's cells, with no regard to the events.

    Parameters
    ----------
    source : xarray.Dataset or CovariateGrids or None
        The layers, or those of a saved fit, whose grid is then kept.
    events : Events
        The training events. Only they give marks, so held-out ones cannot leak in.
    marks : str
        The names of marks, separated by commas. Each becomes a covariate: its mean over the nearest events.
    embedding : str
        For text: "ngrams", or a Transformer's folder or hub name.

    Returns
    -------
    CovariateGrids

    Raises
    ------
    InputError
        If a mark is missing, all are blank, a layer is too large, or the Transformer cannot be loaded.
    """
    window = events.window
    if isinstance(source, CovariateGrids):
        stack = replace(source, covariates=tuple(c for c in source.covariates if not c.name.startswith("nearby ")))
    else:
        stack = CovariateGrids(window, *target_grid(window), np.zeros(1), ())
    layers: dict[str, Array] = {}
    if source is not None and not isinstance(source, CovariateGrids):
        aligned = read_covariates(source, window)
        for notice in aligned.attrs["notices"]:
            warnings.warn(notice, stacklevel=2)
        if "time" in aligned.dims:
            stack = replace(stack, times=window.to_numbers(aligned.time.to_numpy()))
        aligned = with_surroundings(aligned, source, window)
        stack = replace(stack, x=aligned.x.to_numpy(), y=aligned.y.to_numpy())
        layers = {str(name): variable.to_numpy() for name, variable in aligned.data_vars.items()}
    x, y = np.meshgrid(stack.x, stack.y)
    watched = stack.window.contains(x, y)
    found = list(stack.covariates)
    for name, layer in layers.items():
        values = layer.reshape(-1, *x.shape)
        counted = np.broadcast_to(watched, values.shape).ravel()
        covariate = _encode(name, pd.Series(values.ravel()), counted, embedding, is_layer=True)
        found.append(replace(covariate, values=covariate.values.reshape(*values.shape, -1)))
    if wanted := [name.strip() for name in marks.split(",") if name.strip()]:
        if missing := [name for name in wanted if name not in events.marks]:
            raise InputError(f"There is no mark {missing[0]!r}. The marks are: {', '.join(events.marks) or 'none'}.")
        cells = window.surface.embed(*stack.window.to_chart(x.ravel(), y.ravel()))
        nearest = cKDTree(window.surface.embed(*events.chart[:2])).query(
            cells, np.arange(min(_NEAREST_EVENTS, len(events))) + 1, workers=-1
        )[1]
        for name in wanted:
            covariate = _encode(f"nearby {name}", events.marks[name], np.ones(len(events), dtype=bool), embedding)
            mean = sum(covariate.values[rows] for rows in nearest.T) / nearest.shape[1]
            found.append(replace(covariate, values=np.reshape(mean, (1, *x.shape, -1))))
    stack = replace(stack, covariates=tuple(found))
    if (found or marks) and not stack.width:
        raise InputError("The covariates and marks that were given hold no values. Give others, or leave them out.")
    return stack


def _nearest_cell(values: Array, axis: Array) -> Array:
    steps = np.diff(axis)
    even = np.ptp(steps) < 1e-3 * steps[0]
    place = (values - axis[0]) / steps[0] if even else np.interp(values, axis, np.arange(len(axis)))
    return np.asarray(np.rint(place.clip(0, len(axis) - 1)), dtype=np.int64)


def _encode(name: str, column: pd.Series, counted: Array, embedding: str, is_layer: bool = False) -> Covariate:
    """With values of shape (rows, features). Missing ones get the mean, which is 0."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float, na_value=np.nan)
        known = values[counted & np.isfinite(values)]
        centre, spread = (float(known.mean()), float(known.std()) or 1.0) if len(known) else (0.0, 1.0)
        return Covariate(
            name,
            "number",
            np.nan_to_num((values - centre) / spread).clip(-LIMIT, LIMIT).astype(np.float32)[:, None],
            centre,
            spread,
        )
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    texts = list(distinct)
    shares = np.bincount(codes[counted], minlength=len(distinct)) / counted.sum()
    # The spelling of a raster's class codes says nothing, so they are not embedded as text.
    coded = (
        is_layer and (shares > 0).sum() <= MOST_CLASSES and all(text.lstrip("-").isdigit() for text in texts if text)
    )
    most = max(int((shares > 0).sum()), _MOST_CATEGORIES) if coded else _MOST_CATEGORIES
    if len(column) * most > _MOST_VALUES:
        raise InputError(f"{name!r} has too many values to encode. Use fewer times.")
    if (shares > 0).sum() <= most:
        present = [i for i in np.argsort(-shares, kind="stable") if shares[i] and texts[i]]
        table = np.eye(len(texts), dtype=np.float32)[:, present] - shares[present].astype(np.float32)
        table[[not text for text in texts]] = 0
        return Covariate(name, "category", table[codes], categories=tuple(texts[i] for i in present))
    vectors = ngram_embedding(texts) if embedding == NGRAMS else transformer_embedding(texts, embedding)
    centred = vectors - shares @ vectors
    variances, directions = np.linalg.eigh(centred.T @ (centred * shares[:, None]))
    table = centred @ directions[:, -_TEXT_DIMENSIONS:] / np.sqrt(max(variances[-1], 1e-12))
    return Covariate(name, "text", table.astype(np.float32)[codes])
