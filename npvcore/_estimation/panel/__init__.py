"""Intensities and costs from states that are seen only at visits."""
