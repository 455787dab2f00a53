"""Whole commands on a large corpus that is made for the purpose."""
