"""The multiport-network model of Sec. II: its physics, its inputs, and the simulated rooms."""

from coherbound.model.network import Model
from coherbound.model.origin import Origin

__all__ = ["Model", "Origin"]
