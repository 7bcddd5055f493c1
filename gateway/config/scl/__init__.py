"""SCL files (SCD, CID, ICD): reading them, and drafting a grid file from them."""
