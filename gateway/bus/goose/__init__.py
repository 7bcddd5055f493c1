"""GOOSE (IEC 61850-8-1): frames in, edges of binary signals out."""
