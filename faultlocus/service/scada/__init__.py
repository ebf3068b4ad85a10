"""The site summaries as read-only points, over DNP3 and IEC 60870-5-104."""
