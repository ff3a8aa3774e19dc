import jax
from hypothesis import settings

jax.config.update("jax_enable_x64", True)

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
