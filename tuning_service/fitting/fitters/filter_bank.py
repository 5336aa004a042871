"""The 48 filter designs of Haas et al., section 3.2, and the search among them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from onsetwatch.blocks import Flags, Floats
from onsetwatch.detectors.osorio_frei import rank
from onsetwatch.v1.diagnostics_pb2 import FilterSearch
from onsetwatch.v1.report_pb2 import FilterDesign
from tuning_service.causes import TuningError
from tuning_service.fitting.fitters.recursive_filters import Recursive, all_pole, butterworth

PERCENTILES = tuple(12.5 * step for step in range(1, 9))
_NEAR_ZERO = 1e-6
# White noise, as a share of the background's power, that every design has to reckon with. On
# low-passed EEG the best ratio would otherwise be found among the rounding errors of the stop band.
NOISE_FLOOR = 1e-3
NO_NOISE_FLOOR = 1e-12  # as published, but for the division by zero
_GENERATIONS = 15
_OFFSPRING = 16


class Adaptation:
    """Seizure and non-seizure segments, each a list of stretches, and the filters for them."""

    def __init__(
        self,
        seizure: Sequence[Floats],
        background: Sequence[Floats],
        settings: FilterDesign,
        rate: float,
        noise_floor: float = NOISE_FLOOR,
    ) -> None:
        self._noise_floor = noise_floor
        self._settings, self._taps, self._rate = settings, settings.taps, rate
        self._parts = seizure, background
        # Row n holds x(n), x(n-1), ...: times a filter, it gives that filter's output.
        self._seizure, self._background = (
            np.vstack([sliding_window_view(part, self._taps)[:, ::-1] for part in parts])
            for parts in self._parts
        )
        self._floor = noise_floor * float(np.mean(self._background[:, 0] ** 2)) + 1e-9
        self._hz = np.fft.rfftfreq(settings.nfft, 1 / rate)

    def designs(self) -> Iterator[tuple[str, Callable[[], Floats | Recursive]]]:
        seizure, background = (self._spectrum(parts) for parts in self._parts)
        background = background + self._floor / (self._rate / 2)
        basic = {"ratio": seizure / background, "seizure": seizure, "reciprocal": 1 / background}
        inside = (self._hz >= self._settings.low_hz) & (self._hz <= self._settings.high_hz)
        spectra = basic | {f"{name}, limited": _keep(p, inside) for name, p in basic.items()}
        peaks = {f"{name}, peaks": _keep(p, self._peaks(p)) for name, p in spectra.items()}
        for name, spectrum in spectra.items():
            yield f"band-pass: {name}", partial(self._band_pass, spectrum)
        methods = {"window": self._window, "Parks-McClellan": self._remez, "LPC": self._lpc}
        for method, design in methods.items():
            for name, spectrum in (spectra | peaks).items():
                yield f"{method}: {name}", partial(design, spectrum / spectrum.max())
        identity = np.eye(self._taps)
        ictal = np.cov(self._seizure.T)
        interictal = np.cov(self._background.T) + self._floor * identity
        yield "eigenfilter: ratio", partial(_top_eigenvector, ictal, interictal)
        yield "eigenfilter: seizure", partial(_top_eigenvector, ictal, identity)
        yield "eigenfilter: reciprocal", partial(_top_eigenvector, identity, interictal)
        for model in (1, 2, 3):
            yield f"Wiener: model {model}", partial(self._wiener, model)
        if poles := self._settings.poles:
            for name, spectrum in spectra.items():
                yield f"Butterworth: {name}", partial(butterworth, self._hz, spectrum, poles)
            for name, spectrum in (spectra | peaks).items():
                yield f"all-pole: {name}", partial(all_pole, spectrum, poles)

    def ratios(self, filters: Floats, percentiles: Sequence[float] = PERCENTILES) -> Floats:
        """Equation 1 for unit-norm taps shaped (count, taps), as (count, percentiles)."""
        return self._separation(
            filters @ self._seizure.T, filters @ self._background.T, percentiles
        )

    def _separation(self, ictal: Floats, quiet: Floats, percentiles: Sequence[float]) -> Floats:
        levels = [
            np.sort(outputs**2)[..., [rank(p, outputs.shape[-1]) for p in percentiles]]
            + self._floor
            for outputs in (ictal, quiet)
        ]
        return levels[0] / levels[1]

    def _ratios_of(self, made: Floats | Recursive) -> Floats:
        if not isinstance(made, Recursive):
            return self.ratios(made)
        ictal, quiet = (
            np.concatenate([made.apply(part)[self._taps - 1 :] for part in parts])
            for parts in self._parts
        )
        return self._separation(ictal, quiet, PERCENTILES)

    def search(self, *, evolve: bool) -> FilterSearch:
        """The best pair of design and percentile. `evolve` improves taps by a random search."""
        found = FilterSearch(percentiles=PERCENTILES)
        best = None
        for name, design in self.designs():
            entry = found.designs.add(name=name)
            try:
                made = _make(design)
            except (ValueError, Warning, np.linalg.LinAlgError) as error:
                entry.failure = str(error).splitlines()[0]
                continue
            entry.ratios[:] = ratios = self._ratios_of(made)
            if ratios.max() > found.ratio:
                best, found.best_design = made, name
                found.ratio, found.percentile = ratios.max(), PERCENTILES[ratios.argmax()]
        if best is None:
            raise TuningError(f"no filter could be designed: {found.designs[0].failure}")
        if isinstance(best, Recursive):
            found.taps[:], found.feedback[:] = best.b, best.feedback
            return found
        if evolve:
            best, found.percentile, found.ratio = self._evolve(best, found.percentile, found.ratio)
        found.taps[:] = best
        return found

    def _evolve(self, taps: Floats, percentile: float, ratio: float) -> tuple[Floats, float, float]:
        """The evolutionary search of the paper's conclusions, seeded so that it can be repeated."""
        random, step = np.random.default_rng(0), 0.1
        for _ in range(_GENERATIONS):
            offspring = (
                taps + step * random.standard_normal((_OFFSPRING, len(taps))) / len(taps) ** 0.5
            )
            offspring /= np.linalg.norm(offspring, axis=1, keepdims=True)
            nearby = np.clip(percentile + np.array([-2.5, 0, 2.5]), PERCENTILES[0], 100).tolist()
            table = self.ratios(offspring, nearby)
            if table.max() > ratio:
                best, column = divmod(int(table.argmax()), len(nearby))
                taps, percentile, ratio = offspring[best], nearby[column], float(table.max())
                step *= 1.3
            else:
                step *= 0.6
        return taps, percentile, ratio

    def _spectrum(self, parts: Sequence[Floats]) -> Floats:
        nfft = self._settings.nfft
        spectra = [
            signal.welch(p, self._rate, "hann", min(nfft, len(p)), nfft=nfft)[1] for p in parts
        ]
        return np.average(spectra, axis=0, weights=[len(part) for part in parts]) + 1e-12

    def _band_pass(self, spectrum: Floats) -> Floats:
        chosen = self._peaks(spectrum)
        chosen[[0, -1]] = False
        edges = np.flatnonzero(np.diff(chosen))
        cutoffs = (self._hz[edges] + self._hz[edges + 1]) / 2
        return signal.firwin(self._taps, cutoffs, pass_zero=False, scale=False, fs=self._rate)

    def _window(self, spectrum: Floats) -> Floats:
        gains = np.sqrt(spectrum)
        gains[-1] *= self._taps % 2  # an even number of taps cannot pass the highest frequency
        return signal.firwin2(self._taps, self._hz, gains, fs=self._rate)

    def _remez(self, spectrum: Floats) -> Floats:
        """SciPy takes only flat bands, so the spectrum becomes steps that the taps can resolve."""
        bands = np.array_split(np.arange(len(self._hz)), max(3, self._taps // 4))
        edges = [self._hz[band[len(band) * share // 4]] for band in bands for share in (1, 3)]
        edges[0], edges[-1] = 0, self._rate / 2
        gains = [np.sqrt(spectrum[band].mean()) for band in bands]
        return signal.remez(self._taps, edges, gains, fs=self._rate, maxiter=50)

    def _lpc(self, spectrum: Floats) -> Floats:
        """The whitening filter of a signal whose spectrum is the reciprocal of the wanted one."""
        impulse = np.fft.fftshift(np.fft.irfft(spectrum**-0.5))
        lags = _correlate(impulse, impulse, self._taps)
        return np.concatenate([[1], -linalg.solve_toeplitz(lags[:-1], lags[1:])])

    def _wiener(self, model: int) -> Floats:
        """Equations 5 to 8: estimate the seizure from a mixture with the background."""
        x, noise = (np.concatenate(parts) for parts in self._parts)
        floor = self._floor
        if model == 2:
            x, noise, floor = x / x.std(), noise / noise.std(), self._noise_floor
        shared = min(len(x), len(noise))
        kss, kii = _correlate(x, x, self._taps), _correlate(noise, noise, self._taps)
        ksi = _correlate(x[:shared], noise[:shared], self._taps)
        kis = _correlate(noise[:shared], x[:shared], self._taps)
        kii[0] += floor
        kyy, kxy = (kii, ksi) if model == 3 else (kss + kii + ksi + kis, kss + ksi)
        return linalg.solve_toeplitz(kyy, kxy)

    def _peaks(self, spectrum: Floats) -> Flags:
        return spectrum >= np.percentile(spectrum, self._settings.peak_percentile)


def _make(design: Callable[[], Floats | Recursive]) -> Floats | Recursive:
    with warnings.catch_warnings(action="error"):
        made = design()
        if isinstance(made, Recursive):
            return made
        if not 0 < np.linalg.norm(made) < np.inf:
            raise ValueError("its taps are zero or not finite")
        return made / np.linalg.norm(made)


def _keep(spectrum: Floats, where: Flags) -> Floats:
    return np.where(where, spectrum, _NEAR_ZERO * spectrum[where].max())


def _correlate(a: Floats, b: Floats, lags: int) -> Floats:
    """The mean of a(n) b(n - k), for k from 0."""
    return np.array([a[k:] @ b[: len(b) - k] for k in range(lags)]) / len(a)


def _top_eigenvector(numerator: Floats, denominator: Floats) -> Floats:
    """Equation 2 prints argmin, but its text and its listing maximise."""
    last = len(numerator) - 1
    return linalg.eigh(numerator, denominator, subset_by_index=[last, last])[1][:, 0]
