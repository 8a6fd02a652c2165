"""Follows a running lab from another process, and serves its live page. Private."""
