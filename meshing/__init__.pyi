from . import geometries as geometries
from .distribution import distribute as distribute
from .distribution import read_domain as read_domain
from .gmsh_model import from_gmsh as from_gmsh
from .gmsh_model import gmsh_session as gmsh_session
from .readers import read_mesh as read_mesh
from .surface import mesh_surface as mesh_surface
from .tagged import TaggedMesh as TaggedMesh
