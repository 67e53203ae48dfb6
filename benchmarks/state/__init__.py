"""Which memory trains the best agent?"""
