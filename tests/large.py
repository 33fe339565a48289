"""A simulated study as large as those that the field publishes: 40 datasets, 20 states and 400
parameters, for the tests and the panel's benchmark."""

import numpy as np

import varpro_workbench as vw
from varpro_workbench.model.terms.scheme import reactions_in

SAMPLES, WINDOWS = ("wt", "red", "dimer", "trimer", "cold"), 8
# An antenna in equilibrium with its red pools feeds a reaction centre, and there is loose pigment.
CORE = """Soret -> Bulk1; Soret -> Bulk2; Car -> Bulk1; Bulk1 <-> Bulk2; Bulk1 <-> Red1;
    Bulk2 <-> Red2; Red2 <-> Red3; Bulk2 <-> Link; Link <-> RC; RC <-> RP1; RP1 -> RP2; RP2 -> RP3;
    RP3 -> FX; RP2 -> T700; Car -> CarS; CarS -> ground; Red1 -> ground; Red3 -> ground;
    T700 -> ground; FX -> ground"""
LOOSE = "Hot -> Free; Free -> ChlT; Free -> ground; ChlT -> CarT; CarT -> ground; Agg -> ground"


NOISE, NOISY = 0.002, "dimer3"  # that dataset has five times the noise


def _model():
    rates, terms = {}, []
    pulses = {"Soret": "1 - car", "Car": "car"}, {"Hot": "loose", "Agg": 0.05}
    for text, initial, span in zip((CORE, LOOSE), pulses, [(8, 5e-4), (3, 3e-4)], strict=True):
        arrows = reactions_in(" ".join(text.split()))
        names = {a: "k_" + a.replace(" -> ", "_").removesuffix("_ground") for a in arrows}
        rates |= dict(zip(names.values(), np.geomspace(*span, len(names)), strict=True))
        terms.append({"type": "scheme", "initial": initial, "reactions": names})
    chirp = "t0 + c1 * (wavelength - 700) / 100 + c2 * ((wavelength - 700) / 100) ** 2"
    irf = {"type": "gaussian", "center": chirp, "fwhm": "fwhm"}
    return vw.Model(irf=irf, terms=terms), {name: float(f"{k:.3g}") for name, k in rates.items()}


def large_analysis(times=120, wavelengths=60):
    """All datasets share their spectra. Each sample has three rates of its own, and each of its
    datasets its own response, chirp, scale, shares of the pulse and two more rates."""
    rng, (model, rates) = np.random.default_rng(40), _model()
    time = np.r_[np.linspace(-1, 1, times // 3), np.geomspace(1.1, 5000, times - times // 3)]
    nm, units = np.linspace(640, 760, wavelengths), {"time": "ps", "wavelength": "nm"}
    peaks = dict(zip(model.components, rng.uniform(655, 745, 20), strict=True))
    spectra = {name: np.exp(-(((nm - peak) / 18) ** 2)) for name, peak in peaks.items()}

    def scattered(typical):
        return {key: float(f"{each * rng.uniform(0.8, 1.2):.3g}") for key, each in typical.items()}

    of_sample = {key: rates.pop(key) for key in ("k_Bulk1_Red1", "k_Bulk2_Red2", "k_Red2_Red3")}
    of_dataset = {"t0": 0.02, "fwhm": 0.15, "c1": 0.2, "c2": -0.05, "loose": 0.1, "scale": 1}
    of_dataset |= {key: rates.pop(key) for key in ("k_Link_RC", "k_Free")}
    common = rates | {key: {"value": rates[key], "fixed": True} for key in ("k_FX", "k_CarT")}
    common |= {"k_Red3": {"expression": "k_Red1"}, "k_RP1_RC": {"expression": "0.5 * k_RC_RP1"}}
    parameters, datasets, shares = dict(common), {}, {}
    for sample in SAMPLES:
        shared = scattered(of_sample)
        for name in (f"{sample}{number + 1}" for number in range(WINDOWS)):
            own, shares[name] = scattered(of_dataset), round(rng.uniform(0.1, 0.4), 2)
            use = {key: f"{key}_{sample}" for key in shared} | {key: f"{key}_{name}" for key in own}
            true = shared | own
            parameters |= {use[key]: value for key, value in true.items()}
            data = vw.simulate(
                model,
                common | true | {"car": shares[name]},
                {"time": time, "wavelength": nm},
                {state: own["scale"] * spectrum for state, spectrum in spectra.items()},
                noise=NOISE * (5 if name == NOISY else 1),
                seed=len(datasets),
                units=units,
            )
            datasets[name] = {"data": data, "scale": use.pop("scale"), "use": use}
    parameters["scale_wt1"] = {"value": parameters["scale_wt1"], "fixed": True}
    parameters["car"] = {"value": 0.2, "per": "dataset", "min": 0, "max": 1, "copies": shares}
    return vw.Analysis(datasets=datasets, model=model, parameters=parameters)
