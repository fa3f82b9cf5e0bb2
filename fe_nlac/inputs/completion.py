"""The keys that a case leaves to its images."""

from fe_nlac.case.domain import lacks_a_box
from fe_nlac.case.interface import is_sharp
from fe_nlac.case.schema import Case
from fe_nlac.case.sections import is_a_label_map


def completed_by_images(case: Case) -> tuple[Case, list[str]]:
    """Return the case with a scan's voxel or a label map's box, and any warnings of that."""
    domain = case.domain
    if is_a_label_map(case.initial) and lacks_a_box(domain):
        from fe_nlac.inputs.images.label_maps import with_box_of_the_map

        return with_box_of_the_map(case)
    if domain and domain.image and domain.voxel is None and is_sharp(case):
        from fe_nlac.inputs.images.of_case import domain_image, voxel_of

        sides, warnings = voxel_of(domain_image(domain).whole, "domain.image")
        return case.updated({"domain.voxel": sides}), warnings
    return case, []
