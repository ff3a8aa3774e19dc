"""The posterior of silicon's thermal amplitude by NUTS: python -m experiments.fitting.posterior

It needs the extra `vrjax[posterior]`. The kernel goes into the NumPyro model as it is.
"""

import argparse

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import vrjax


def model(data: vrjax.Measurements) -> None:
    u = numpyro.sample("u", distributions.Uniform(0.02, 0.2))
    for plane in np.unique(data.plane):
        rows = data[data.plane == plane]
        crystal = vrjax.planar_potential("Si", plane, u=u)
        angle = vrjax.mean_angle(crystal, rows.pv_gev, rows.radius_m)
        numpyro.sample(plane, distributions.Normal(angle, rows.error_rad), obs=rows.angle_rad)


def sample(data: vrjax.Measurements, draws: int) -> np.ndarray:
    """Draws of u in Å."""
    # With one parameter, forward mode is the quicker to compile and to run.
    kernel = NUTS(lambda: model(data), forward_mode_differentiation=True)
    chain = MCMC(kernel, num_warmup=draws // 4, num_samples=draws, progress_bar=False)
    chain.run(jax.random.key(0))
    return np.asarray(chain.get_samples()["u"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m " + __spec__.name, description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="default: %(default)s")
    draws = parser.parse_args().draws
    jax.config.update("jax_enable_x64", True)

    data = vrjax.example_measurements()
    u = sample(data, draws)
    fitted = vrjax.fit(vrjax.planar_potential, {"u": 0.075}, data)
    independent = effective_sample_size(u[None])
    print(f"NUTS: u = {u.mean():.4f} ± {u.std():.4f} Å, from {independent:.0f} effective draws")
    print(f"Fit:  u = {fitted.parameters['u']:.4f} ± {fitted.errors['u']:.4f} Å")
    print(*data.notes, sep="\n")


if __name__ == "__main__":
    main()
