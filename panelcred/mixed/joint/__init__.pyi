from panelcred.mixed.joint.likelihood import JointLikelihood as JointLikelihood
from panelcred.mixed.joint.likelihood import Layer as Layer
from panelcred.mixed.joint.likelihood import block_roots as block_roots
