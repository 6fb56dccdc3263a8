"""Staffing plans and rotas."""
