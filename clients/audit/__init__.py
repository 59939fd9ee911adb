"""The audit: it asks a driver for each level, and judges the light that comes of it."""

from backlit.clients.audit.findings import Finding
from backlit.clients.audit.in_process import CurvePoint, LevelAudit, audit_levels
from backlit.clients.audit.options import AuditOptions
from backlit.clients.audit.runner import audit

__all__ = ["AuditOptions", "CurvePoint", "Finding", "LevelAudit", "audit", "audit_levels"]
