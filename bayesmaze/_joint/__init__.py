"""Many mediators in one outcome model.

A *term* is a mediator's amount or its presence. Arrays of terms hold all the amounts and then all
the presences. An estimate's *influence* is each row's share of its error, on the first axis.
"""
