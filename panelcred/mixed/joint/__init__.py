"""Linear models with several groupings, nested or crossed."""

from panelcred.mixed.joint.likelihood import JointLikelihood, Layer, block_roots

MAX_DENSE = 3000

__all__ = ["MAX_DENSE", "JointLikelihood", "Layer", "block_roots"]
