"""STAR, i-FWER and AdaPT: in one call, or step by step with a journal."""
