"""Long steps, for particles outside the crystal or far from the planes' direction.

Far from it, the speed's mean over a period is an adiabatic invariant: it changes as a free
particle's angle would, by the bend and by collisions. So a leap takes off the potential's ripple,
crosses amorphous matter, and puts the ripple on again. It ends before the planes can matter, or at
a face, a wide collision or a nuclear one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.methods.tracking.plan import Plan, variance_below
from vrjax.methods.tracking.random import direction, draw_many, normal, uniform
from vrjax.methods.tracking.state import Motion, State, advanced, bending, to_next_face
from vrjax.methods.tracking.tables import Tables, look_up
from vrjax.numerics.schedule import kernel_boundary

_SINGLES = 4  # The widest collisions of a leap, which are drawn singly.
_WIDE = 0.1  # A collision is wide if a whole leap is expected to have this many wider ones.
# With this many rms of scattering, a leap still ends above this share of the switch's speed.
_WIDTHS, _NEAREST = 3.0, 0.7
_SLOWEST = (
    1.25  # Only a collision takes a leap below this speed, where the ripple is no longer small.
)
# As shares of the crystal's length: a leap passes a face by the first, which float32 resolves, and
# the chance of scattering through a face shortens it to no less than the second.
_OVERSHOOT, _SHORTEST = 2.0**-21, 2.0**-7
_COHERENT_PERIODS = 64  # After more than these, the place within the period is random.


def leap(tables: Tables, plan: Plan, state: State) -> State:
    """One leap, and the nuclear collision that is then due, if any."""
    stream, words = draw_many(state.stream, 4 * _SINGLES + 12)
    words = kernel_boundary(words)
    singles, gaussians = words[: 4 * _SINGLES].reshape(4, _SINGLES, -1), words[-12:-8]
    wait, place, site, *nuclear = words[-8:]
    far = state.inside & (abs(state.speed) >= plan.switch)
    taken_off = jnp.where(far, _ripple(tables, state.x, state.speed, 1), 0)
    speed = state.speed + taken_off

    whole, speed, taken_off = kernel_boundary((_safe_length(plan, state, speed), speed, taken_off))
    # It is slower where U is high, and so sees the density 1 + ⟨n·U⟩/speed².
    speeds = jnp.maximum(speed * (speed + bending(plan, state.depth, whole).angle), 1)
    densities = tuple(jnp.where(far, 1 + overlap / speeds, 0) for overlap in tables.overlaps)
    expected = plan.nuclear.total * densities[0] * whole
    to_nucleus = jnp.where(state.free_paths < expected, state.free_paths / expected, 1)
    to_nucleus = jnp.where(state.free_paths > 0, to_nucleus, 0)
    to_wide = jnp.where(far, -jnp.log(uniform(wait)) / _WIDE, jnp.inf)
    share = jnp.minimum(to_nucleus, to_wide)
    depth = jnp.minimum(state.depth + share * whole, plan.length)
    depth = jnp.where((share == 1) & (whole >= plan.length - state.depth), plan.length, depth)
    length = depth - state.depth

    columns = tuple(length * density for density in densities)
    is_wide = to_wide < to_nucleus
    shape = kernel_boundary((densities, whole, share, is_wide))
    across, sideways = kernel_boundary(_scattering(plan, *shape, singles, gaussians))
    # A kick on the planes, where it is slow, changes the mean speed by less than itself.
    across = Motion(*(part / jnp.where(far & ~is_wide, densities[0], 1) for part in across))
    bend = bending(plan, state.depth, length)
    crossed = length * speed + bend.offset + across.offset
    x = jnp.where(far & (abs(crossed) < _COHERENT_PERIODS), state.x + crossed, uniform(place))
    speed += bend.angle + across.angle
    is_fast, site = abs(speed) > _SLOWEST, tables.site(site)
    x = jnp.where(far & ~is_fast, site, x - jnp.floor(x))
    put_on = jnp.where(far & is_fast, _ripple(tables, x, speed, -1), 0)

    across = Motion(taken_off + across.angle + put_on, taken_off * length + across.offset)
    moved = advanced(plan, state, depth, across, sideways, columns)
    # One that stays outside keeps the x at which it left.
    moved = moved._replace(x=jnp.where(state.inside | moved.inside, x, state.x), stream=stream)
    is_due = ((to_nucleus < 1) & ~is_wide) | (moved.free_paths <= 0)
    struck = _nuclear_collision(plan, moved._replace(x=site), *nuclear)
    return jax.tree.map(lambda new, old: jnp.where(is_due, new, old), struck, moved)


def _ripple(tables: Tables, x: Array, speed: Array, sign: int) -> Array:
    """What takes the speed at x to its mean over the period, or with `sign` −1 back."""
    twice = 2 * sign * look_up(tables.energy, tables.node(x))
    speed = jnp.where(abs(speed) > _SLOWEST, speed, _SLOWEST)
    exact = twice / (speed + jnp.sign(speed) * jnp.sqrt(speed**2 + twice))
    return exact - sign * tables.variance / (2 * speed**3)


def _safe_length(plan: Plan, state: State, speed: Array) -> Array:
    # The root of approach·length + spread·√length = room.
    room = jnp.maximum(abs(speed) - _NEAREST * plan.switch, 0)
    approach = jnp.where(speed < 0, plan.curvatures[1], 0)
    spread = _WIDTHS * jnp.sqrt(plan.diffusion)
    to_planes = (2 * room / (spread + jnp.sqrt(spread**2 + 4 * approach * room) + 1e-15)) ** 2
    # Scattering moves it by √(diffusion·length³/3).
    wandering = jnp.cbrt(3 * (state.nearest_gap / (spread + 1e-15)) ** 2)
    in_matter = jnp.minimum(to_planes, jnp.maximum(wandering, _SHORTEST * plan.length))
    length = jnp.minimum(to_next_face(plan, state), jnp.where(state.inside, in_matter, jnp.inf))
    return jnp.minimum(length + _OVERSHOOT * plan.length, plan.length - state.depth)


def _scattering(
    plan: Plan,
    densities: tuple[Array, ...],
    whole: Array,
    share: Array,
    ends_wide: Array,
    singles: Array,
    gaussians: Array,
) -> tuple[Motion, Motion]:
    """Across and sideways, in a `share` of the `whole` leap. The first single is the wide one.

    Rutherford's law expects strength/(θ² + θ0²) collisions beyond θ. From one collision to the
    next smaller, that number grows by an exponential draw. Each then happens with the chance that
    turns this law into the true one. All that are smaller than the last add up to a Gaussian.
    """
    size, chance, azimuth, place = singles
    length = share * whole
    laws = [law.times(density) for law, density in zip(plan.laws, densities, strict=True)]
    laws, length = kernel_boundary((laws, length))
    strength = laws[0].strength + laws[1].strength
    rank, draws = np.arange(_SINGLES)[:, None], uniform(size)
    is_wide, logs = rank == 0, kernel_boundary(jnp.log(draws))
    larger = _WIDE * share[None] - sum((rank >= k) * logs[k : k + 1] for k in range(1, _SINGLES))
    per_count = jnp.where(is_wide, whole[None], length[None]) / jnp.where(
        is_wide, _WIDE * draws, larger
    )
    screened = strength[None] * per_count
    screened, square = kernel_boundary((screened, jnp.fmax(screened - plan.screening[None], 0)))
    true = sum(jax.tree.map(lambda x: x[None], law).per_square(square) for law in laws)
    happens = (square > 0) & (uniform(chance) * strength[None] < true * screened * screened)
    angle = jnp.where(happens & (ends_wide[None] | ~is_wide), jnp.sqrt(square), 0)
    lever = jnp.where(is_wide, 0, uniform(place) * length[None])
    width = jnp.sqrt(length * sum(variance_below(law, square[-1]) for law in laws))

    def motion(part: Array, first: Array, second: Array) -> Motion:
        offset = width * length * (first + second / 3**0.5) / 2
        return Motion(width * first + sum(angle * part), offset + sum(angle * part * lever))

    across, along = direction(azimuth)
    normals = normal(gaussians)
    angle, width = kernel_boundary((angle, width))
    return motion(across, *normals[:2]), motion(along, *normals[2:])


def _nuclear_collision(
    plan: Plan, state: State, kind: Array, size: Array, mass: Array, azimuth: Array, wait: Array
) -> State:
    absorbs, transfer, lost = plan.nuclear.draw(uniform(kind), uniform(size), uniform(mass))
    across, along = (part * transfer / plan.unit_gev for part in direction(azimuth))
    return state._replace(
        speed=state.speed + across,
        last_speed=state.last_speed + across,
        across=state.across._replace(angle=state.across.angle + across),
        sideways=state.sideways._replace(angle=state.sideways.angle + along),
        free_paths=free_paths(wait),
        absorbed=absorbs,
        momentum_lost=state.momentum_lost + lost * (1 - state.momentum_lost),
    )


def free_paths(word: Array) -> Array:
    """How many a particle flies until its next nuclear collision. It is above 0."""
    return -jnp.log1p(-uniform(word) * (1 - 2.0**-24))
