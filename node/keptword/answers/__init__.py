"""The nodes' JSON answers. Each is declared once, as a `TypedDict` in the module of its topic.

A handler returns it, the SDK is annotated with it, and `keptword.api.schemas` derives its OpenAPI schema from it.
The string under a field is that field's published description.

A field that has been released never goes and never changes its type. A newer node may add fields.
Every command imports these modules, so they import nothing but `typing` and one another.
"""
