"""The types of the nodes' JSON answers, for programs that use the SDK. A newer node may add fields.

They are declared in `keptword.answers`. An answer that is added to a topic there appears here by itself.
"""

# ruff: noqa: F403
from keptword.answers.accounts import *
from keptword.answers.chain import *
from keptword.answers.contracts import *
from keptword.answers.events import *
from keptword.answers.fields import *
from keptword.answers.money import *
from keptword.answers.orders import *
from keptword.answers.proofs import *
from keptword.answers.reputation import *
from keptword.answers.transactions import *
