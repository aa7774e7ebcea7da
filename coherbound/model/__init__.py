"""The multiport-network model of Sec. II: its physics, its display, and its argument checks."""

from coherbound.model.network import Model
from coherbound.model.origin import Origin

__all__ = ["Model", "Origin"]
