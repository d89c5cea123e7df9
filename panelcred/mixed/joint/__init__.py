"""Linear models with several groupings, nested or crossed."""

from panelcred.mixed.joint.likelihood import JointLikelihood, Layer, block_roots

__all__ = ["JointLikelihood", "Layer", "block_roots"]
