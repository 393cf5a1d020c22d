"""Write a model's draws to a Zarr group."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.analysis.saving_tasks import Extent, Saving, stored_block
from permsdask.analysis.settings import Settings
from permsdask.checks.doubts import code_of, warn_of
from permsdask.data import validate
from permsdask.data.draws import checked_block, checked_width, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import identity, supervision
from permsdask.models.contract import built_in, offer
from permsdask.models.rate import Rate
from permsdask.reductions.weighing import Simulator
from permsdask.simulators import calling, rehearsal
from permsdask.stores import locations
from permsdask.stores.formats import precision
from permsdask.stores.reading import limits
from permsdask.support.blas import one_blas_thread
from permsdask.support.digest import alike, is_same_input, sketch
from permsdask.support.remedies import named, option

if TYPE_CHECKING:
    from permsdask.stores.formats.draw_destination import Destination
    from permsdask.stores.formats.draw_writer import DrawWriter

# So many draws show whether single precision is enough.
_ROWS_ROUNDED = 512
_RESUMES = "The same call goes on where this one stopped."


def save_draws(
    model: Simulator,
    data: Responses,
    path: Any,
    overwrite: bool = False,
    *,
    samples: float | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    extend: bool = False,
    dtype: Any = None,
    width: int | None = None,
) -> Any:
    """Simulate in parallel into a Zarr group that `estimate(path, data)` reads, and return it.

    `path` is a folder or a URL, such as "s3://bucket/draws". Each worker writes its own chunks.
    If the call is killed, the same call again writes only those that are missing.

    overwrite  replace an earlier store of draws, and nothing else. In a folder, that happens only
               once the new one is whole
    extend     add to the store until it has `samples` draws in all, with its own seed, dtype and
               width. It then equals one that was written whole, and can be read meanwhile
    dtype      "float32" halves the store. A value is never rounded across a level of `data`, but
               one that ties with a level of other data may be

    The other keywords are those of `estimate`. The seed is kept in `attrs`.
    """
    import zarr

    from permsdask.stores.formats.draw_destination import Destination

    check_responses(data)
    settings = Settings.checked(samples, seed, None)
    destination = Destination(path, overwrite, extend)
    if destination.rows_to_extend:
        dtype = destination.header.get("dtype") if dtype is None else dtype
        width = destination.header["arrays"]["x"][1] if width is None else width
        width = max(validate.as_whole(width, "width"), data.n)
    order = _Order(model, data, settings, dtype, width)
    with (
        locations.full_disk_named(str(path), f"Free some space. {_RESUMES}"),
        destination.claimed(),
    ):
        prepare = order.extension if destination.rows_to_extend else order.new_store
        writer, lacking = prepare(destination)
        extent = Extent(destination.header["seed"], order.size, order.rows, order.width)
        saving = Saving(model, data, writer, extent, lacking)
        supervision.execute([saving], scheduler, progress, saving.status, resumes=_RESUMES)
        if saving.error is not None:
            if not isinstance(saving.error, OSError):  # The model would only fail again.
                destination.give_up()
            raise saving.error
        destination.finish(writer, order.notes)
    return zarr.open_group(destination.location, mode="r")


class _Order:
    """What is to be saved: checked, rehearsed, and described for the store's header."""

    def __init__(
        self, model: Simulator, data: Responses, settings: Settings, dtype: Any, width: Any
    ) -> None:
        self._model = model
        self._data = data
        self._settings = settings
        self._dtype = precision.checked_dtype(dtype)
        self.width = int(width) if checked_width(width, data) > data.n else None
        if offer(model, Rate) and len(data.trials) != (self.width or data.n):
            raise ValueError(
                f"The draws of a rate can be saved only for single trials, with no {named('width')}"
                ". Its evidence is exact and needs none: give the model itself to estimate."
            )
        doubts = rehearsal.try_out(model, data, self.width)
        if ours := built_in(model):
            doubts += ours.doubts_about(data)
        warn_of(doubts)
        self.rows = settings.simulated_samples
        self.size = calling.block_rows(model, data, self.width)
        columns = self.width or data.n
        limits.check_declared("samples", (self.rows, columns), (self.size, columns))

        inputs = identity.of_model("model", model, data) | identity.of_data("data", data)
        if self.width:
            inputs |= identity.literal("width", self.width)
        if self._dtype != "float64":
            inputs |= identity.literal("dtype", self._dtype)
            sample = calling.sample_block(model, data, min(self.size, _ROWS_ROUNDED), 0, self.width)
            precision.check_rounding(fields_of(checked_block(sample, 0)), self._dtype, data)
        self._recipe = inputs | identity.literal("samples", self.rows)
        self._recipe |= identity.literal("block size", self.size)
        self._example = calling.sample_block(model, data, 2, 0, self.width)
        self.notes: dict[str, Any] = {
            "model": identity.describe(model),
            "mark": identity.mark_of(model, data),
            "data": inputs["data"],
            "dtype": self._dtype,
            "doubts": list(doubts),
            "doubt_codes": list(map(code_of, doubts)),
        }
        if "t" in self._example and data.t is not None:
            self.notes["levels"] = np.nan_to_num(data.t).tolist()

    def new_store(self, destination: "Destination") -> tuple["DrawWriter", Iterable[int]]:
        """Begin it, or find where the same call stopped. Return the blocks that it lacks."""
        if destination.seed_to_resume(self._recipe, self._settings.seed) is None:
            return self._begin(destination, self._settings.choose_seed())
        writer = destination.writer(self.rows, self.size)
        return writer, writer.unwritten(range(writer.blocks_of(self.rows)))

    def extension(self, destination: "Destination") -> tuple["DrawWriter", Iterable[int]]:
        header = destination.header
        old_rows = destination.rows_to_extend
        if self.rows < old_rows:
            raise ValueError(
                f"{destination.location} already has {old_rows:,} draws, and {named('samples')} is "
                f"the number in all. Ask for more, as in {option('samples', 2 * old_rows)}."
            )
        writer = destination.writer(self.rows, self.size)
        if difference := self._difference(header, writer, old_rows):
            raise ValueError(
                f"{destination.location} cannot be extended by this call. What differs is the "
                f"{difference}. It was left untouched. Repeat the call that wrote it, with more "
                f"{named('samples')}, or choose another path."
            )
        if writer.has_short_chunks:
            return self._begin(destination, header["seed"])
        return writer, destination.begin_extension(writer)

    def _begin(self, destination: "Destination", seed: int) -> tuple["DrawWriter", Iterable[int]]:
        destination.begin(self._recipe, self._example, self.rows, {"seed": seed} | self.notes)
        writer = destination.writer(self.rows, self.size)
        return writer, range(writer.blocks_of(self.rows))

    def _difference(self, header: dict[str, Any], writer: "DrawWriter", rows: int) -> str | None:
        """A model is the store's own if it gives the store's last block again."""
        if "data" in header and header["data"][0] != self.notes["data"][0]:
            return f"data: it was written for {header['data'][1]}"
        if self._settings.seed not in (None, header["seed"]):
            return f"seed, which was {header['seed']}"
        if writer.dtype != self._dtype:
            return f"dtype, which was {writer.dtype}"
        if (columns := header["arrays"]["x"][1]) != (self.width or self._data.n):
            return f"number of values in a draw, which was {columns:,}"
        last = (rows - 1) // self.size
        extent = Extent(header["seed"], self.size, rows, self.width)
        with one_blas_thread():
            again = stored_block(self._model, self._data, extent, last, self._dtype)
        stored = writer.read(last * self.size, rows)
        is_marked_alike = is_same_input(header.get("mark", self.notes["mark"]), self.notes["mark"])
        if is_marked_alike and alike(sketch(again), sketch(stored)):
            return None
        return f"model, which does not give the store's draws again (it was {header['model']})"
