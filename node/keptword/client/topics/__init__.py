"""The SDK's methods, by topic.

Each module holds a class of async methods, which `AsyncClient` inherits, and beside it their blocking twins, which
`Client` inherits. A new method takes its definition in the first class and one line in the second.
A method that makes a call signs with its first argument, and returns once the call is final.
"""
